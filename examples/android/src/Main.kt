import io.github.nikkiw.taskbridge.api.*
import io.github.nikkiw.taskbridge.model.*
import io.github.nikkiw.taskbridge.okhttp.OkHttpTaskBridgeTransportConfig
import io.github.nikkiw.taskbridge.okhttp.OkHttpTaskBridgeTransportFactory
import kotlinx.coroutines.Dispatchers
import kotlinx.coroutines.runBlocking
import kotlinx.coroutines.withContext
import kotlinx.serialization.json.Json
import kotlinx.serialization.json.jsonObject
import okhttp3.OkHttpClient
import java.io.File
import java.util.UUID
import kotlin.system.exitProcess

/** Runs one task to its end, showing its output and putting its questions to the terminal. */
fun main(args: Array<String>) {
    if (args.size < 3) {
        System.err.println("Arguments: <gateway URL> <task type> <input as JSON> [file...]")
        exitProcess(2)
    }
    val (baseUrl, taskType, input) = args
    val client = TaskBridgeClient.create(
        TaskBridgeConfig<Unit>(
            baseUrl = baseUrl,
            transportFactory = OkHttpTaskBridgeTransportFactory(OkHttpTaskBridgeTransportConfig(OkHttpClient())),
            authHeaderProvider = { _, _ -> System.getenv("GATEWAY_TOKEN")?.let { "Bearer $it" } },
        ),
    )
    // OkHttp's idle threads would keep the JVM alive.
    exitProcess(runBlocking { client.follow(client.start(taskType, input, args.drop(3).map(::File))) })
}

suspend fun TaskBridgeClient<Unit>.start(taskType: String, input: String, files: List<File>): String {
    val requestId = UUID.randomUUID().toString()
    val attachments = files.map { TaskBridgeMultipartAttachment(fileName = it.name, content = it.readBytes()) }
    val created = if (attachments.isEmpty()) {
        startTaskJson(TaskCreateJsonRequest(requestId, taskType, Json.parseToJsonElement(input).jsonObject))
    } else {
        startTaskMultipart(requestId, taskType, input, null, attachments)
    }
    return created.taskId
}

/** Gives the exit code. */
suspend fun TaskBridgeClient<Unit>.follow(taskId: String): Int {
    val outputs = Outputs()
    var completed = false
    observeTaskEvents(taskId).collect { event ->
        if (outputs.apply(event)) println("text: ${outputs.text}") else println("${event.wireType} ${event.payload}")
        if (event is TaskSuspendedEvent) answer(taskId, event.suspension)
        completed = event is TaskCompletedEvent
    }
    return if (completed) 0 else 1
}

suspend fun TaskBridgeClient<Unit>.answer(taskId: String, question: SuspensionPayload) {
    println("Type one of ${question.allowedActions}, or anything else to cancel:")
    val action = withContext(Dispatchers.IO) { readlnOrNull() }.orEmpty().trim()
    if (action in question.allowedActions) {
        submitAction(taskId, TaskActionRequest(UUID.randomUUID().toString(), question.suspendId, action))
    } else {
        cancelTask(taskId, "Cancelled at the terminal")
    }
}
